"""Wire formats: bytes in, arrays out, and back."""
