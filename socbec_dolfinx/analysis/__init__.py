"""What a computed state is: a minimum or not, how accurate, its observables and its excitations."""
