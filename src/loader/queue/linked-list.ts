// A class, because V8 may allocate object literals in its long-lived heap, which it seldom collects.
// A removed node there would keep a finished request in memory.
export class ListNode<Item> {
  readonly item: Item;
  previous: ListNode<Item> | undefined;
  next: ListNode<Item> | undefined;

  constructor(item: Item) {
    this.item = item;
  }
}

/** A doubly linked list: a queue from whose middle an item can be removed in constant time. */
export class LinkedList<Item> {
  size = 0;
  first: ListNode<Item> | undefined;
  #last: ListNode<Item> | undefined;

  push(item: Item): ListNode<Item> {
    const node = new ListNode(item);
    node.previous = this.#last;
    if (this.#last) this.#last.next = node;
    else this.first = node;
    this.#last = node;
    this.size++;
    return node;
  }

  /** Call it once for each node. */
  remove(node: ListNode<Item>): Item {
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    node.previous = node.next = undefined;
    this.size--;
    return node.item;
  }

  nodes(): ListNode<Item>[] {
    const nodes = [];
    for (let node = this.first; node; node = node.next) nodes.push(node);
    return nodes;
  }

  items(): Item[] {
    return this.nodes().map(({ item }) => item);
  }
}
