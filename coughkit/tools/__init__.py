"""Commands that fetch, check or cut up data, and train nothing."""
