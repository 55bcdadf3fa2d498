//! HomePlug Green PHY management frames and their keys.
