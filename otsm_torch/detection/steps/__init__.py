"""Steps that plug into the EP loop."""
