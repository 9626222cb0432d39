"""Settings and run folders: from what users type and store to objects, and back."""
