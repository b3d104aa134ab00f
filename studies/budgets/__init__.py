"""The search for the best design within limits, with its report and its picture."""
