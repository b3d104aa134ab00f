"""The `cqa` command."""
