"""The records of what is asked: the model with its terms, the domain, the settings and the experiment."""
