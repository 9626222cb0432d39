"""LDPC codes and the turbo receiver."""
