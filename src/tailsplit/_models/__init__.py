"""The kinds of model, behind one interface that says what each can do."""
