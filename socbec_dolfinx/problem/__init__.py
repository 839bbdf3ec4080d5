"""What the user asks for: the model, the domain and the settings, from Python or from a file."""
