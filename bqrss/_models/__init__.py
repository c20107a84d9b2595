"""The built-in models, and the rules that settle their options."""
