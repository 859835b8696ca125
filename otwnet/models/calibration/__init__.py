"""What is made of held-out answers. None of it knows of networks."""
