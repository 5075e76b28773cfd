//! Indexes of sites and links, and tables that only the right kind of index can read.
//!
//! An index is valid only for the network that it came from. Use ids to carry a site or a link
//! from one network to another.

use typed_index_collections::TiVec;

/// A table with one entry for each site of a network.
pub type PerSite<T> = TiVec<SiteIx, T>;

/// A table with one entry for each link of a network.
pub type PerLink<T> = TiVec<LinkIx, T>;

/// A table with one entry for each sector radio of a network.
pub type PerSector<T> = TiVec<SectorIx, T>;

macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(u32);

        impl $name {
            /// The limits on input keep every index far below 2³².
            #[inline]
            pub const fn new(index: usize) -> $name {
                $name(index as u32)
            }

            /// The bare number, for libraries and formats that need one.
            #[inline]
            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl From<usize> for $name {
            #[inline]
            fn from(index: usize) -> $name {
                $name::new(index)
            }
        }

        impl From<$name> for usize {
            #[inline]
            fn from(ix: $name) -> usize {
                ix.index()
            }
        }
    };
}

index_type! {
    /// A site's position in [`Network::sites`](super::Network::sites).
    SiteIx
}

index_type! {
    /// A link's position in [`Network::links`](super::Network::links).
    LinkIx
}

index_type! {
    /// A sector radio's position in [`Network::sectors`](super::Network::sectors).
    SectorIx
}
