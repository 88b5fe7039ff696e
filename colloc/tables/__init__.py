"""Tables: functions of the state, as coefficients on a basis."""
