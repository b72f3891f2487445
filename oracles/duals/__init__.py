"""The built-in Lagrangian duals."""
