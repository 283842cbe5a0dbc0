"""What every family shares: label encoding, argument checks, smoothing and the base class."""
