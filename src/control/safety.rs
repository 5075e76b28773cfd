//! The rules that keep the controller from cutting a site off.
//!
//! The code asks for each rule by name at the place that enforces it. In a release every rule is
//! always on. A test can turn one off, to show that the simulator notices.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SafetyRule {
    /// A link is dropped only while other links join its two ends.
    RequireDetour,
    /// Only a recent report shows that a link of a detour is up.
    RequireFreshReports,
    /// A link that another move may drop is no part of a detour.
    ReserveDetours,
    /// An agent goes back from a change that the controller does not confirm.
    RevertTrials,
    /// A link that works keeps its aim, whatever the sites' positions say.
    KeepWorkingAims,
    /// A guessed channel is pushed only when both ends of the link can take it.
    HoldGuessedChannels,
    /// A site with a working link that the files lack is left alone.
    HoldUnlistedLinks,
    /// A link must stay down for a while before any antenna moves because of it.
    HoldDownFailures,
    /// One antenna stays aimed at a site that is down.
    KeepLifeline,
    /// A request that cannot be stored has no effect.
    UndoRefusedRequests,
    /// A configuration is stored before it is pushed.
    StoreBeforePush,
}

#[cfg(not(test))]
impl SafetyRule {
    pub fn is_on(self) -> bool {
        true
    }
}

#[cfg(test)]
thread_local! {
    static TURNED_OFF: std::cell::Cell<Option<SafetyRule>> = const { std::cell::Cell::new(None) };
}

#[cfg(test)]
impl SafetyRule {
    pub fn is_on(self) -> bool {
        TURNED_OFF.get() != Some(self)
    }

    /// Runs `test` on this thread without the rule.
    pub fn without<T>(self, test: impl FnOnce() -> T) -> T {
        TURNED_OFF.set(Some(self));
        let result = test();
        TURNED_OFF.set(None);
        result
    }
}
