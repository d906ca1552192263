"""How each kind of variable is stored, sampled, mutated, crossed and decoded."""
