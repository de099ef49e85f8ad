//! SQL's expressions, from `sqlparser`'s tree to ours. What we do not compute is refused here.

mod tokens;

use sqlparser::ast::{self, BinaryOperator, Expr, Spanned, UnaryOperator};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use self::tokens::{Places, SurveyDialect, is_word, tokens};
use super::Fault;
use super::tree::{Comparison, Constant, Kind, Node, Operator, SIGNATURES, Type};
use crate::words;

const EXAMPLE: &str = "write it as in: age >= 18 and (region = 'North' or income / size > 1000) \
                       and rent is not missing";

/// A deeper tree could overflow the stack.
const MAX_DEPTH: usize = 250;

/// `between` and `case` repeat their subject, so nesting them multiplies the parts.
const MAX_PARTS: usize = 500_000;

type Parsed = Result<Node, Fault>;

/// `start` characters of the whole expression come before `text`.
pub fn parse(text: &str, start: usize) -> Parsed {
    let places = Places::new(text, start);
    let tokens = tokens(text, &places)?;
    let mut parser = Parser::new(&SurveyDialect).with_tokens_with_locations(tokens.clone());
    let tree = parser.parse_expr();
    if tree.is_err() || parser.peek_token().token != Token::EOF {
        check_cases(&tokens, &places)?;
    }
    let tree = tree.map_err(|cause| explain(&cause, &places))?;
    let next = parser.peek_token();
    if next.token != Token::EOF {
        let what = format!("`{}` was not expected here", next.token);
        let help = format!("{EXAMPLE}; a name with spaces or signs goes in backticks");
        return Err(Fault::new(places.of(next.span.start), what, help));
    }
    Translator { places, depth: 0, parts: 0 }.node(&tree)
}

/// The parser takes a faulty `case` for a name, and then stumbles over what follows.
fn check_cases(tokens: &[TokenWithSpan], places: &Places) -> Result<(), Fault> {
    let starts = (0..tokens.len()).filter(|&start| is_word(tokens.get(start), "case"));
    for start in starts.rev().take(20) {
        let mut parser =
            Parser::new(&SurveyDialect).with_tokens_with_locations(tokens[start..].to_vec());
        parser.next_token();
        parser.parse_case_expr().map_err(|cause| {
            let help =
                "write it as in: case when age < 18 then 'child' else 'adult' end".to_owned();
            Fault { help, ..explain(&cause, places) }
        })?;
    }
    Ok(())
}

/// The parser's message has the form `Expected: X, found: Y at Line: 1, Column: 9`.
fn explain(cause: &ParserError, places: &Places) -> Fault {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = cause else {
        return too_deep(0);
    };
    let (message, place) = message.rsplit_once(" at Line: ").unwrap_or((message, ""));
    let (line, column) = place.split_once(", Column: ").unwrap_or_default();
    let location = Location::new(line.parse().unwrap_or(0), column.parse().unwrap_or(0));
    let expected = message.strip_prefix("Expected: ").and_then(|rest| rest.split_once(", found"));
    let what = match expected {
        Some(("an expression", _)) => "a column or a value was expected".to_owned(),
        Some((expected, _)) if expected.len() < 8 => {
            format!("`{}` was expected", expected.to_lowercase())
        }
        _ => "this was not expected".to_owned(),
    };
    Fault::new(places.of(location), what, EXAMPLE)
}

fn too_deep(at: usize) -> Fault {
    Fault::new(at, "it is nested too deeply", "split it among several derived columns")
}

struct Translator {
    places: Places,
    depth: usize,
    parts: usize,
}

impl Translator {
    fn node(&mut self, expr: &Expr) -> Parsed {
        self.parts += 1;
        if self.depth >= MAX_DEPTH || self.parts > MAX_PARTS {
            return Err(too_deep(0));
        }
        self.depth += 1;
        let node = self.translate(expr);
        self.depth -= 1;
        node
    }

    fn translate(&mut self, expr: &Expr) -> Parsed {
        match expr {
            Expr::Nested(inner) => self.node(inner),
            Expr::Identifier(name) => Ok(self.name(name)),
            Expr::Value(value) => self.constant(value),
            Expr::UnaryOp { op, expr } => self.unary(*op, expr),
            Expr::BinaryOp { left, op, right } => self.binary(left, op, right),
            Expr::IsNull(inner) | Expr::IsNotNull(inner) => {
                let inner = self.node(inner)?;
                let is_missing = Node { at: inner.at, kind: Kind::IsMissing(inner.into()) };
                Ok(is_missing.negated_if(matches!(expr, Expr::IsNotNull(_))))
            }
            Expr::In { expr, target: ast::InTarget::List(list), negated, .. } => {
                let subject = self.node(expr)?;
                let list = list.iter().map(|item| self.compared(item)).collect::<Result<_, _>>()?;
                Ok(Node { at: subject.at, kind: Kind::In(subject.into(), list) }
                    .negated_if(*negated))
            }
            Expr::Between { expr, negated, low, high } => self.between(expr, low, high, *negated),
            Expr::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Expr::Cast { expr, data_type, .. } => self.cast(expr, data_type),
            Expr::Function(call) => self.call(call),
            other => Err(self.unsupported(other)),
        }
    }

    fn unsupported(&self, expr: &Expr) -> Fault {
        Fault::new(self.places.of(expr.span().start), "this is not part of the language", EXAMPLE)
    }

    /// In double quotes, what names no column is text, as it is in R and Stata.
    fn name(&self, name: &ast::Ident) -> Node {
        let at = self.places.of(name.span.start);
        let text = name.value.clone();
        if name.quote_style != Some('"') {
            return Node { kind: Kind::Column(text), at };
        }
        let otherwise = Node { kind: Kind::Constant(Constant::Text(text.clone())), at };
        Node { kind: Kind::Word { text, otherwise: Some(otherwise.into()) }, at }
    }

    fn constant(&self, value: &ast::ValueWithSpan) -> Parsed {
        let at = self.places.of(value.span.start);
        let constant = match &value.value {
            ast::Value::Null => Constant::Missing,
            ast::Value::Boolean(truth) => Constant::Number(f64::from(*truth), truth.to_string()),
            ast::Value::SingleQuotedString(text) => Constant::Text(text.clone()),
            ast::Value::Number(digits, _) => match digits.parse::<f64>() {
                Ok(number) if number.is_finite() => Constant::Number(number, digits.clone()),
                _ => {
                    return Err(Fault::new(
                        at,
                        "this is not a number",
                        "write it as in 1500.25 or 1e6",
                    ));
                }
            },
            _ => return Err(Fault::new(at, "this is not a value", "put text in single quotes")),
        };
        Ok(Node { kind: Kind::Constant(constant), at })
    }

    /// The right side of a comparison, where a label needs no quotes.
    fn compared(&mut self, expr: &Expr) -> Parsed {
        let node = self.node(expr)?;
        let kind = match (expr, node.kind) {
            (_, Kind::Constant(Constant::Missing)) => {
                return Err(Fault::new(
                    node.at,
                    "a comparison with null is never true",
                    "write `is null` or `is not null`",
                ));
            }
            (Expr::Identifier(name), Kind::Column(text)) if name.quote_style.is_none() => {
                Kind::Word { text, otherwise: None }
            }
            (Expr::Identifier(_), Kind::Word { text, .. }) => Kind::Constant(Constant::Text(text)),
            (_, kind) => kind,
        };
        Ok(Node { kind, at: node.at })
    }

    fn unary(&mut self, operator: UnaryOperator, operand: &Expr) -> Parsed {
        let node = self.node(operand)?;
        let at = node.at;
        let kind = match (operator, node.kind) {
            (UnaryOperator::Not, kind) => Kind::Not(Node { kind, at }.into()),
            (UnaryOperator::Plus, kind) => kind,
            (UnaryOperator::Minus, Kind::Constant(Constant::Number(number, digits))) => {
                Kind::Constant(Constant::Number(0.0 - number, format!("-{digits}")))
            }
            (UnaryOperator::Minus, kind) => {
                let zero = Node::number(0.0, at);
                Kind::Arithmetic(Operator::Subtract, zero.into(), Node { kind, at }.into())
            }
            _ => return Err(Fault::new(at, format!("there is no operator `{operator}`"), EXAMPLE)),
        };
        Ok(Node { kind, at })
    }

    fn binary(&mut self, left: &Expr, operator: &BinaryOperator, right: &Expr) -> Parsed {
        if let Some(comparison) = comparison(operator) {
            return self.comparison(left, comparison, right);
        }
        let left = self.node(left)?;
        let right = self.node(right)?;
        let at = left.at;
        let kind = match (operator, arithmetic(operator)) {
            (_, Some(operator)) => Kind::Arithmetic(operator, left.into(), right.into()),
            (BinaryOperator::And, _) => Kind::And(vec![left, right]),
            (BinaryOperator::Or, _) => Kind::Or(vec![left, right]),
            (BinaryOperator::StringConcat, _) if is_condition(&left) || is_condition(&right) => {
                return Err(Fault::new(
                    right.at,
                    "here `||` would join text",
                    "write `or` between conditions",
                ));
            }
            (BinaryOperator::StringConcat, _) => Kind::Concatenation(left.into(), right.into()),
            _ => {
                let what = format!("there is no operator `{operator}`");
                return Err(Fault::new(
                    right.at.saturating_sub(1),
                    what,
                    "use + - * / % or ||; for a power, write power(x, 2)",
                ));
            }
        };
        Ok(Node { kind, at })
    }

    fn comparison(&mut self, left: &Expr, operator: Comparison, right: &Expr) -> Parsed {
        let is_chained = matches!(left, Expr::BinaryOp { op, .. } if comparison(op).is_some());
        let left = self.node(left)?;
        let right = self.compared(right)?;
        if is_chained {
            return Err(Fault::new(
                right.at,
                "one comparison follows another",
                "join them with `and` or `or`, or use `between`; beside arithmetic, `||` joins \
                 text",
            ));
        }
        Ok(left.compared(operator, right))
    }

    fn between(&mut self, subject: &Expr, low: &Expr, high: &Expr, is_negated: bool) -> Parsed {
        let above = self.node(subject)?.compared(Comparison::AtLeast, self.node(low)?);
        let below = self.node(subject)?.compared(Comparison::AtMost, self.node(high)?);
        let at = above.at;
        Ok(Node { kind: Kind::And(vec![above, below]), at }.negated_if(is_negated))
    }

    fn case(
        &mut self,
        subject: Option<&Expr>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&Expr>,
    ) -> Parsed {
        let mut translated = Vec::new();
        for branch in branches {
            let condition = match subject {
                Some(subject) => self.comparison(subject, Comparison::Equal, &branch.condition)?,
                None => self.node(&branch.condition)?,
            };
            translated.push((condition, self.node(&branch.result)?));
        }
        let at = translated.first().map_or(0, |(condition, _)| condition.at);
        let otherwise = match otherwise {
            Some(result) => self.node(result)?,
            None => Node { kind: Kind::Constant(Constant::Missing), at },
        };
        Ok(Node { kind: Kind::Case(translated, otherwise.into()), at })
    }

    fn cast(&mut self, value: &Expr, data_type: &ast::DataType) -> Parsed {
        let value = self.node(value)?;
        let at = value.at;
        let to = match data_type.to_string().to_lowercase().as_str() {
            "integer" | "int" | "bigint" | "smallint" => Type::Integer,
            "double" | "double precision" | "float" | "real" | "numeric" | "number" => Type::Number,
            "text" | "varchar" | "string" => Type::Text,
            "boolean" | "bool" => Type::Truth,
            other => {
                let what = format!("there is no type `{other}`");
                return Err(Fault::new(at, what, "cast it as integer, double, text or boolean"));
            }
        };
        Ok(Node { kind: Kind::Cast(value.into(), to), at })
    }

    fn call(&mut self, call: &ast::Function) -> Parsed {
        let at = self.places.of(call.name.span().start);
        let name = call.name.to_string().to_lowercase();
        let Some(signature) = SIGNATURES.iter().find(|signature| signature.name == name) else {
            return Err(Fault::new(
                at,
                format!("there is no function `{name}`"),
                in_place_of(&name),
            ));
        };
        let misused = || {
            let what = format!("`{name}` cannot take these arguments");
            Fault::new(at, what, format!("write it as in {}", signature.example))
        };
        let ast::FunctionArguments::List(list) = &call.args else { return Err(misused()) };
        let has_clauses = call.filter.is_some()
            || call.over.is_some()
            || call.null_treatment.is_some()
            || !call.within_group.is_empty()
            || list.duplicate_treatment.is_some()
            || !list.clauses.is_empty();
        if has_clauses || !signature.arguments.contains(&list.args.len()) {
            return Err(misused());
        }
        let mut arguments = Vec::new();
        for argument in &list.args {
            let ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(argument)) = argument else {
                return Err(misused());
            };
            arguments.push(self.node(argument)?);
        }
        Ok(Node { kind: Kind::Call(signature.function, arguments), at })
    }
}

/// What to write for a function that we lack.
fn in_place_of(name: &str) -> String {
    let known = SIGNATURES.iter().map(|signature| signature.name);
    let ours = match name {
        "is.na" | "missing" | "mi" | "isnull" => "x is null",
        "log" => "ln(x)",
        "ifelse" | "if_else" | "cond" | "if" | "iif" => "case when x > 0 then 1 else 0 end",
        "inlist" => "x in (1, 2)",
        "inrange" => "x between 1 and 9",
        "c" => "the values alone, as in cut(age, 18, 65)",
        "min" | "pmin" => "least(x, y)",
        "max" | "pmax" => "greatest(x, y)",
        "factor" => "the column alone; --count and --proportion take its values as categories",
        "i" => "power(x, 2), or define the variable",
        _ => {
            return words::did_you_mean(name, known.clone()).unwrap_or_else(|| {
                format!("the functions are {}", known.collect::<Vec<_>>().join(", "))
            });
        }
    };
    format!("write {ours}")
}

fn is_condition(node: &Node) -> bool {
    matches!(
        node.kind,
        Kind::Comparison(..)
            | Kind::In(..)
            | Kind::IsMissing(_)
            | Kind::Not(_)
            | Kind::And(_)
            | Kind::Or(_)
    )
}

fn comparison(operator: &BinaryOperator) -> Option<Comparison> {
    match operator {
        BinaryOperator::Eq => Some(Comparison::Equal),
        BinaryOperator::NotEq => Some(Comparison::Unequal),
        BinaryOperator::Lt => Some(Comparison::Less),
        BinaryOperator::LtEq => Some(Comparison::AtMost),
        BinaryOperator::Gt => Some(Comparison::Greater),
        BinaryOperator::GtEq => Some(Comparison::AtLeast),
        _ => None,
    }
}

fn arithmetic(operator: &BinaryOperator) -> Option<Operator> {
    match operator {
        BinaryOperator::Plus => Some(Operator::Add),
        BinaryOperator::Minus => Some(Operator::Subtract),
        BinaryOperator::Multiply => Some(Operator::Multiply),
        BinaryOperator::Divide => Some(Operator::Divide),
        BinaryOperator::Modulo => Some(Operator::Remainder),
        _ => None,
    }
}
