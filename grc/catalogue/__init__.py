"""Which blocks GNU Radio gets, and how each is made from its fields."""
