"""What is done to the draws of LL-LS after sampling."""
