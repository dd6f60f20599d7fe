"""From an SBML file to a reaction network as text."""
