"""How often the testers are wrong, and how soon they are right."""
