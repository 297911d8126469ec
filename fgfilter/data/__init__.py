"""What the user gave, checked and lined up: observations, times, covariates and exposure."""
