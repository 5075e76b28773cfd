//! Trees of sites that can be joined and cut, and that always know their total weight.

use crate::model::network::{PerSite, SiteIx};

pub struct Forest {
    /// A root is its own parent.
    parent: PerSite<SiteIx>,
    /// The weight of each site and all sites below it.
    subtree_weight: PerSite<u64>,
    sites_walked: u64,
}

impl Forest {
    /// Each site starts as a tree of its own.
    pub fn new(weights: PerSite<u64>) -> Forest {
        Forest { parent: weights.keys().collect(), subtree_weight: weights, sites_walked: 0 }
    }

    /// The work done so far in looking for roots.
    pub fn sites_walked(&self) -> u64 {
        self.sites_walked
    }

    /// The weight of the tree that contains `site`.
    pub fn tree_weight(&mut self, site: SiteIx) -> u64 {
        let root = self.root(site);
        self.subtree_weight[root]
    }

    pub fn are_joined(&mut self, [a, b]: [SiteIx; 2]) -> bool {
        self.root(a) == self.root(b)
    }

    /// Adds an edge between two sites of different trees.
    pub fn join(&mut self, [a, b]: [SiteIx; 2]) {
        self.make_root(a);
        self.parent[a] = b;
        self.add_weight_upwards(b, self.subtree_weight[a] as i64);
    }

    /// Removes the edge between two sites.
    pub fn cut(&mut self, [a, b]: [SiteIx; 2]) {
        let (child, parent) = if self.parent[a] == b { (a, b) } else { (b, a) };
        self.parent[child] = child;
        self.add_weight_upwards(parent, -(self.subtree_weight[child] as i64));
    }

    /// The edges on the path from `b` to `a`, which must be in the same tree.
    pub fn path(&mut self, [a, b]: [SiteIx; 2]) -> impl Iterator<Item = [SiteIx; 2]> + '_ {
        self.make_root(a);
        let parent = &self.parent;
        std::iter::successors(Some(b), |&site| Some(parent[site]))
            .take_while(move |&site| site != a)
            .map(|site| [site, parent[site]])
    }

    fn root(&mut self, mut site: SiteIx) -> SiteIx {
        while self.parent[site] != site {
            site = self.parent[site];
            self.sites_walked += 1;
        }
        site
    }

    /// Reverses the edges from `new_root` up to the old root.
    fn make_root(&mut self, new_root: SiteIx) {
        let tree_weight = self.tree_weight(new_root);
        let mut site = new_root;
        let mut new_parent = new_root;
        // What used to hang below the previous site is now the only part that is not below this one.
        let mut weight_above = 0;
        loop {
            let old_parent = std::mem::replace(&mut self.parent[site], new_parent);
            weight_above =
                std::mem::replace(&mut self.subtree_weight[site], tree_weight - weight_above);
            if old_parent == site {
                return;
            }
            new_parent = site;
            site = old_parent;
        }
    }

    fn add_weight_upwards(&mut self, mut site: SiteIx, change: i64) {
        loop {
            self.subtree_weight[site] = self.subtree_weight[site].saturating_add_signed(change);
            if self.parent[site] == site {
                return;
            }
            site = self.parent[site];
        }
    }
}
