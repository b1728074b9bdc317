"""The methods of the source papers, as they were published. Only a backend that is named runs them."""
