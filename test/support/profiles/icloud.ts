import { advertising } from './advertised.js';

export const icloud = () =>
  advertising('CONDSTORE QRESYNC ENABLE ESEARCH UIDPLUS IDLE ID LIST-STATUS NAMESPACE UNSELECT CHILDREN');
