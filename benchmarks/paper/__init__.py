"""Redoes the ten figures of Alamichel et al., and measures each of the paper's claims."""
