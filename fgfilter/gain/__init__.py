"""The gain: what multiplies a factor's mean. Season, covariates, exposure and memory make it up."""
