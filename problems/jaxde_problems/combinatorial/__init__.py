"""Tours, knapsacks, flow shops and assignments."""
