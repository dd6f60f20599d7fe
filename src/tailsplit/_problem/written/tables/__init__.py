"""Tables of times and values, from files as people save them. What is ambiguous is refused."""
