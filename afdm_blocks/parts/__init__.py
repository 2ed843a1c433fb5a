"""Parts are exchangeable algorithms, such as equalizers. This loads, names and guards them."""
