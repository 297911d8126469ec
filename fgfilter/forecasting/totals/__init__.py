"""The arithmetic behind `Forecast.totals`: groups, periods, and the density of summed draws."""
