"""`rule=adaptive`: our forms of the paper's methods, which find μ and η as they go and may reject a step."""
