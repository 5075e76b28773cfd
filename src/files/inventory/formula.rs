//! Keeps a spreadsheet from running a name in a CSV file as a formula.

/// A spreadsheet takes a cell that starts with one of these as a formula.
const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

/// Puts `'` before text that could start a formula. [`unescape`] undoes it.
pub fn escape(text: &str) -> String {
    let is_risky = text.trim_start_matches('\'').trim_start().starts_with(FORMULA_STARTS);
    if is_risky { format!("'{text}") } else { text.into() }
}

/// Removes a leading `'` only if [`escape`] would have added it, so `'t Zand` keeps its name.
pub fn unescape(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|&text| escape(text) == cell).unwrap_or(cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula_and_each_reads_back() {
        for text in ["=1+1", "@SUM(A1)", "-2", "+x", "'=1", "'t Zand", "mill", ""] {
            assert!(!escape(text).starts_with(FORMULA_STARTS));
            assert_eq!(unescape(&escape(text)), text);
        }
    }
}
