"""What learns. Import it as ``otsm_torch.models``, never by the bare name."""
