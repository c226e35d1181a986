//! Boolean functions of numbered atoms, in a logic with a third value for doubt.

use std::ops::Not;

/// A node of a [`Circuit`], or its complement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Literal(u32);

impl Literal {
    pub const TRUE: Self = Self(0);
    pub const FALSE: Self = Self(1);

    pub fn constant(value: bool) -> Self {
        if value { Self::TRUE } else { Self::FALSE }
    }

    /// The complement if `flip`, and else the same.
    pub fn flipped(self, flip: bool) -> Self {
        Self(self.0 ^ u32::from(flip))
    }

    fn node(self) -> usize {
        (self.0 >> 1) as usize
    }

    fn is_complement(self) -> bool {
        self.0 & 1 == 1
    }
}

impl Not for Literal {
    type Output = Self;

    fn not(self) -> Self {
        self.flipped(true)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Known(bool),
    /// With the lowest-numbered atom that is to blame.
    InDoubt(u32),
}

#[derive(Clone, Debug)]
enum Node {
    True,
    /// The node holds where the atom of this number has this value.
    Atom(u32, bool),
    All(Box<[Literal]>),
    /// The second where the first holds, else the third.
    Choice([Literal; 3]),
}

/// Functions that share their parts.
#[derive(Clone, Debug)]
pub(super) struct Circuit {
    nodes: Vec<Node>,
    /// The most nodes that evaluating each one visits.
    costs: Vec<usize>,
}

impl Circuit {
    pub fn new() -> Self {
        Self { nodes: vec![Node::True], costs: vec![1] }
    }

    /// The function that holds where atom `number` does. Ask once for each.
    pub fn atom(&mut self, number: usize) -> Literal {
        self.push(Node::Atom(number as u32, true))
    }

    pub fn all(&mut self, mut operands: Vec<Literal>) -> Literal {
        operands.retain(|&operand| operand != Literal::TRUE);
        let mut distinct = operands.clone();
        distinct.sort_unstable();
        distinct.dedup();
        match distinct[..] {
            [] => Literal::TRUE,
            [only] => only,
            [Literal::FALSE, ..] => Literal::FALSE,
            _ if distinct.windows(2).any(|pair| pair[0] == !pair[1]) => Literal::FALSE,
            _ => self.push(Node::All(operands.into())),
        }
    }

    pub fn any(&mut self, operands: Vec<Literal>) -> Literal {
        !self.all(operands.into_iter().map(Literal::not).collect())
    }

    pub fn choice(&mut self, condition: Literal, yes: Literal, no: Literal) -> Literal {
        match (condition, yes, no) {
            _ if yes == no => yes,
            (Literal::TRUE, ..) => yes,
            (Literal::FALSE, ..) => no,
            (_, Literal::TRUE, _) => self.any(vec![condition, no]),
            (_, Literal::FALSE, _) => self.all(vec![!condition, no]),
            (.., Literal::TRUE) => self.any(vec![!condition, yes]),
            (.., Literal::FALSE) => self.all(vec![condition, yes]),
            _ => self.push(Node::Choice([condition, yes, no])),
        }
    }

    fn push(&mut self, node: Node) -> Literal {
        let cost =
            node.operands().iter().fold(1usize, |sum, &operand| sum.saturating_add(self.cost(operand)));
        self.nodes.push(node);
        self.costs.push(cost);
        Literal(2 * (self.nodes.len() as u32 - 1))
    }

    pub fn cost(&self, function: Literal) -> usize {
        self.costs[function.node()]
    }

    /// The atoms of some functions in the order in which they first occur, each with whether it is
    /// complemented there.
    pub fn atoms(&self, functions: &[Literal]) -> Vec<(usize, bool)> {
        let (mut seen, mut atoms) = (vec![false; self.nodes.len()], Vec::new());
        let mut pending: Vec<Literal> = functions.iter().rev().copied().collect();
        while let Some(literal) = pending.pop() {
            let (node, flip) = (&self.nodes[literal.node()], literal.is_complement());
            match node {
                _ if std::mem::replace(&mut seen[literal.node()], true) => {}
                Node::Atom(number, value) => atoms.push((*number as usize, *value == flip)),
                _ => pending.extend(node.operands().iter().rev().map(|operand| operand.flipped(flip))),
            }
        }
        atoms
    }

    /// Gives each atom the number and the sense that it has in `atoms`, which [`Self::atoms`] has listed.
    /// Functions of other atoms lose their meaning.
    pub fn renumber(&mut self, atoms: &[(usize, bool)]) {
        let mut new = vec![(0, false); self.nodes.len()];
        for (number, &(old, flip)) in atoms.iter().enumerate() {
            new[old] = (number as u32, flip);
        }
        for node in &mut self.nodes {
            if let Node::Atom(old, value) = *node {
                let (number, flip) = new[old as usize];
                *node = Node::Atom(number, value != flip);
            }
        }
    }

    /// Adds to a `smaller` circuit what is left of `function` once some `atoms` are known. Wherever they stay so, that has the
    /// same verdicts.
    pub fn restrict(&self, function: Literal, atoms: &[Option<bool>], smaller: &mut Self) -> Literal {
        let left = match &self.nodes[function.node()] {
            Node::True => Literal::TRUE,
            atom @ &Node::Atom(number, value) => match atoms[number as usize] {
                Some(known) => Literal::constant(known == value),
                None => smaller.push(atom.clone()),
            },
            Node::All(operands) => {
                let left = operands.iter().map(|&operand| self.restrict(operand, atoms, smaller));
                let left: Vec<_> = left.filter(|&operand| operand != Literal::TRUE).collect();
                match left[..] {
                    [] => Literal::TRUE,
                    [only] => only,
                    _ if left.contains(&Literal::FALSE) => Literal::FALSE,
                    _ => smaller.push(Node::All(left.into())),
                }
            }
            Node::Choice(operands) => match operands.map(|operand| self.restrict(operand, atoms, smaller)) {
                [Literal::TRUE, chosen, _] | [Literal::FALSE, _, chosen] => chosen,
                left => smaller.push(Node::Choice(left)),
            },
        };
        left.flipped(function.is_complement())
    }

    /// The value of `function` in Kleene's logic, where `None` is an atom in doubt.
    #[inline]
    pub fn evaluate(&self, function: Literal, atoms: &[Option<bool>]) -> Verdict {
        let verdict = match &self.nodes[function.node()] {
            Node::True => Verdict::Known(true),
            Node::Atom(number, value) => atoms[*number as usize]
                .map_or(Verdict::InDoubt(*number), |atom| Verdict::Known(atom == *value)),
            Node::All(operands) => self.evaluate_all(operands, atoms),
            Node::Choice(operands) => self.evaluate_choice(*operands, atoms),
        };
        match verdict {
            Verdict::Known(value) => Verdict::Known(value != function.is_complement()),
            doubt => doubt,
        }
    }

    fn evaluate_all(&self, operands: &[Literal], atoms: &[Option<bool>]) -> Verdict {
        let mut lowest = u32::MAX;
        for &operand in operands {
            match self.evaluate(operand, atoms) {
                Verdict::Known(false) => return Verdict::Known(false),
                verdict => lowest = lowest.min(verdict.culprit()),
            }
        }
        if lowest == u32::MAX { Verdict::Known(true) } else { Verdict::InDoubt(lowest) }
    }

    fn evaluate_choice(&self, [condition, yes, no]: [Literal; 3], atoms: &[Option<bool>]) -> Verdict {
        match self.evaluate(condition, atoms) {
            Verdict::Known(holds) => self.evaluate(if holds { yes } else { no }, atoms),
            Verdict::InDoubt(atom) => match (self.evaluate(yes, atoms), self.evaluate(no, atoms)) {
                (Verdict::Known(yes), Verdict::Known(no)) if yes == no => Verdict::Known(yes),
                (yes, no) => Verdict::InDoubt(atom.min(yes.culprit()).min(no.culprit())),
            },
        }
    }
}

impl Node {
    fn operands(&self) -> &[Literal] {
        match self {
            Node::True | Node::Atom(..) => &[],
            Node::All(operands) => operands,
            Node::Choice(operands) => operands,
        }
    }
}

impl Verdict {
    /// The atom in doubt, or else a number above all.
    fn culprit(self) -> u32 {
        if let Verdict::InDoubt(atom) = self { atom } else { u32::MAX }
    }
}
