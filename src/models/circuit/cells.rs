//! The cells of one line, as a spreadsheet saves them.
//!
//! A CSV reader does not fit: the separator may be absent or change from line to line, and `#` starts a comment
//! anywhere.

/// In order of precedence: beside any of the others, a comma is a decimal mark or text.
pub(super) const SEPARATORS: [char; 4] = [';', '\t', '|', ','];

/// What Excel, LibreOffice and Google Sheets show for a failed formula, in the commonest languages.
const ERROR_VALUES: &str = "N/A DIV/0! NAME? NULL! NUM! REF! VALUE! SPILL! CALC! ERROR! FIELD! BLOCKED! BUSY! \
    CONNECT! UNKNOWN! PYTHON! GETTING_DATA NV WERT! BEZUG! ZAHL! ÜBERLAUF! NOM? NOMBRE! VALEUR! NUL! N/D ¡VALOR! \
    ¡REF! ¡DIV/0! ¡NUM! ¿NOMBRE? VALOR! NOME? NÚM! VALORE! RIF! N/B WAARDE! VERW! NAAM? DEEL/0! GETAL! Н/Д ЗНАЧ! \
    ССЫЛКА! ДЕЛ/0! ИМЯ? ЧИСЛО!";

/// The separator that a line such as `sep=;` declares.
pub(super) fn declared_separator(line: &str) -> Option<char> {
    let line = line.trim_start_matches([' ', '"']);
    let mut rest = line.get(4..).filter(|_| line[..4].eq_ignore_ascii_case("sep="))?.chars();
    let separator = rest.next()?;
    rest.all(is_boundary).then_some(separator)
}

/// The separator that `line` uses; a space if it has no other.
pub(super) fn separator(line: &str) -> char {
    let unquoted = || line.trim().split('"').step_by(2);
    SEPARATORS.into_iter().find(|&separator| unquoted().any(|part| part.contains(separator))).unwrap_or(' ')
}

/// The cells without their quotes and padding, and without the empty ones at the end.
pub(super) fn split(line: &str, separator: char) -> Vec<&str> {
    let mut is_quoted = false;
    let separates = |symbol: char| {
        is_quoted ^= symbol == '"';
        !is_quoted && (symbol == separator || (separator == ' ' && symbol.is_whitespace()))
    };
    let mut cells: Vec<_> =
        line.split(separates).filter(|cell| separator != ' ' || !cell.is_empty()).map(unquote).collect();
    while cells.last() == Some(&"") {
        cells.pop();
    }
    cells
}

/// `="01"` and `'01` are how a spreadsheet is made to keep leading zeros.
fn unquote(cell: &str) -> &str {
    let cell = cell.trim().trim_matches('"');
    cell.strip_prefix("=\"").unwrap_or(cell).trim_matches('"').trim()
}

/// The bit in a cell such as `1`, `1.0`, `1,00`, `1e0` or `TRUE`.
pub(super) fn bit(cell: &str) -> Option<bool> {
    match cell.trim_matches('\'') {
        word if word == "0" || word.eq_ignore_ascii_case("false") => Some(false),
        word if word == "1" || word.eq_ignore_ascii_case("true") => Some(true),
        // Several bits, and not the number 1.
        word if word.bytes().all(|byte| byte.is_ascii_digit()) => None,
        word => match word.replacen(',', ".", 1).parse::<f64>() {
            Ok(0.0) => Some(false),
            Ok(1.0) => Some(true),
            _ => None,
        },
    }
}

/// The error value at the first `#` of `line`, unless that starts a comment.
pub(super) fn error_value(line: &str) -> Option<&str> {
    let rest = &line[line.find('#')?..];
    let (word, after) = rest.split_at(rest.find(is_boundary).unwrap_or(rest.len()));
    let is_known = ERROR_VALUES.split(' ').any(|name| name.eq_ignore_ascii_case(&word[1..]));
    // Another language's, or a column that was too narrow.
    let is_similar = word.ends_with(['!', '?']) || (word.len() > 1 && word.bytes().all(|byte| byte == b'#'));
    let others = || after.split(is_boundary).filter(|cell| !cell.is_empty());
    let ends_a_cell = !after.trim_start_matches(' ').starts_with(|symbol| !is_boundary(symbol));
    let is_error = if is_known {
        ends_a_cell || others().all(|cell| bit(cell).is_some() || cell.starts_with('#'))
    } else {
        is_similar && ends_a_cell && others().next().is_some() && others().all(|cell| bit(cell).is_some())
    };
    is_error.then_some(word)
}

fn is_boundary(symbol: char) -> bool {
    symbol.is_whitespace() || symbol == '"' || SEPARATORS.contains(&symbol)
}
