"""What can be said of a program without running it in full. Only some modules need NumPy."""
