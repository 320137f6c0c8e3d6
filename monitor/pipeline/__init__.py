"""From decoded events to results: intake and lanes for each partition, and one judge over all of them."""
