//! Users' text inside other languages, where it must stay text.

/// For XML and HTML, as an element's content or a quoted attribute.
pub fn xml(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '<' | '>' | '&' | '"' | '\'' => escaped += &format!("&#{};", u32::from(c)),
            // XML has no way to write these.
            '\u{fffe}' | '\u{ffff}' => escaped.push(' '),
            _ => escaped.push(if c.is_control() { ' ' } else { c }),
        }
    }
    escaped
}

/// What a spreadsheet takes as the start of a formula.
const FORMULA: [char; 4] = ['=', '+', '-', '@'];

/// A CSV cell that no spreadsheet will run. [`from_cell`] undoes it.
pub fn cell(text: &str) -> String {
    let is_risky = text.trim_start_matches('\'').trim_start().starts_with(FORMULA);
    if is_risky { format!("'{text}") } else { text.into() }
}

pub fn from_cell(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|&text| self::cell(text) == cell).unwrap_or(cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula_and_each_reads_back() {
        for text in ["=1+1", "@SUM(A1)", "-2", "+x", "'=1", "'t Zand", "mill", ""] {
            assert!(!cell(text).starts_with(FORMULA));
            assert_eq!(from_cell(&cell(text)), text);
        }
    }

    #[test]
    fn a_parser_gives_back_the_text() {
        let text = r#"<b a="1">'&amp;'</b>"#;
        let page = format!(r#"<p title="{0}">{0}</p>"#, xml(text));
        let page = roxmltree::Document::parse(&page).unwrap();
        assert_eq!(page.root_element().text(), Some(text));
        assert_eq!(page.root_element().attribute("title"), Some(text));
    }
}
