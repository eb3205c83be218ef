"""What a run gives back: observables, densities, the ledger, plots and files."""
