"""What a bed's channels have shown, for any detector to check against."""
