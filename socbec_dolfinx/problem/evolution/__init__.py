"""What an evolution asks for, and the model that it comes to at each time."""
