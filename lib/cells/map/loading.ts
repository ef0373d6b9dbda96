// One key of a map, as the load protocol in ../load sees it.
import { CellError } from '../../runtime/errors';
import type { NativeResource } from '../../runtime/resource';
import type { Key } from '../../types';
import type { Attempt } from '../load/operations';
import type { LoadTarget } from '../load/target';
import * as native from './operations';

export class KeyTarget implements LoadTarget {
  /** The public handle. Referenced here so that it is not collected, which would end the resource. */
  readonly owner: object;
  readonly resource: NativeResource;
  readonly key: Key;
  /**
   * A fetch's loadTimeout. 0 marks a getOrInit, whose loads follow other rules: see LoadRules in
   * native/core/load.
   */
  readonly loadTimeout: number;

  constructor(owner: object, resource: NativeResource, key: Key, loadTimeout = 0) {
    this.owner = owner;
    this.resource = resource;
    this.key = key;
    this.loadTimeout = loadTimeout;
  }

  attempt(): Attempt {
    return native.getOrLoad(this.resource.live(), this.key, this.loadTimeout);
  }

  receive(): unknown {
    return native.receiveEntry();
  }

  waitsForItself(): CellError {
    return new CellError(
      'ERR_CELL_REENTRANT',
      'This thread is loading this key, so it would wait for itself. Do not load a key inside its own ' +
        'init, and use getOrInitAsync() where an async load may be under way.',
    );
  }
}
