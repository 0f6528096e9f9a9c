"""The models of South African sardine and anchovy."""
