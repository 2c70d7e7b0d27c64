"""What every block stands on: frames, errors, settings, and safe input and output."""
