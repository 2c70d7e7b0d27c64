"""What a sweep simulates at each of its points."""
