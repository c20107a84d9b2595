"""What a fit must tell its user."""
