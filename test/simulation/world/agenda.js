const isBefore = (a, b) => a.time < b.time || (a.time === b.time && a.order < b.order);

/** Events in order of time, and among equals in the order in which they were added. */
export class Agenda {
  #heap = [];
  #added = 0;

  add(event) {
    const heap = this.#heap;
    event.order = this.#added++;
    let place = heap.length;
    while (place > 0 && isBefore(event, heap[(place - 1) >> 1])) {
      heap[place] = heap[(place - 1) >> 1];
      place = (place - 1) >> 1;
    }
    heap[place] = event;
  }

  take() {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (heap.length === 0) return first;
    let place = 0;
    for (let child = 1; child < heap.length; child = 2 * place + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child += 1;
      if (!isBefore(heap[child], last)) break;
      heap[place] = heap[child];
      place = child;
    }
    heap[place] = last;
    return first;
  }
}
