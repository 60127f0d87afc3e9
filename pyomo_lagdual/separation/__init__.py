"""Nature's side: finding a scenario that costs a plan too much, or proving that there is none."""
