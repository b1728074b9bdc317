"""Our algorithms, by name. `contract` says what each is given and gives back."""
