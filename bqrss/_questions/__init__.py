"""What users ask of a fit, answered as labelled frames."""
