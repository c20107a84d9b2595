"""What any posterior of conditional quantiles is, whichever model or file it came from."""
