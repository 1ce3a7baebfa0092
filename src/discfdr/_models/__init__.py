"""What the tests estimate from the whole table: depths, baselines, dispersions and fits."""
