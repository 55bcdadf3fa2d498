//! Sealed, atomic, versioned storage for keys.
